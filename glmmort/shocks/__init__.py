"""Years of excess deaths, such as those of epidemics and wars: finding them, and measuring them."""
