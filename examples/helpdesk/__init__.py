"""A small helpdesk for an online shop. Rules stand in for models, so that it needs no key."""
