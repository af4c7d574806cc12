"""Statistics, and every rule of advice, credit and gates, as pure functions of plain records."""
