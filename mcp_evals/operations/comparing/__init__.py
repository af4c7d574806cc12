"""Reading runs side by side: finding one by name, summing it up, pairing its cases with another's."""
