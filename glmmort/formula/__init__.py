"""From a patsy formula to a factored design, its penalties and its constraints.

1. Parse. ``parse`` turns the text into a ``ParsedFormula``, and runs none of it.
2. Plan. ``calls`` learns each factor from the data, out of ``expressions``, ``factors`` and a ``basis``.
   ``coding`` gives the factors patsy's contrasts, and ``formula`` numbers the coefficients of the ``terms``.
3. Build. ``Formula.predictor`` gives the design on any table. ``penalties``, ``constraints``, ``components``,
   ``bilinear`` and ``blocking`` each read what they need from the terms.
"""
