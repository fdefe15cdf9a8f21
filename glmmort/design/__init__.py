"""The factored design, its penalties and its constraints, on arrays.

Read ``block`` (the columns of one term) and ``predictor`` (the terms together) first. Two conventions hold
throughout:

- A vector of coefficients, ``params``, has one extra entry at the end, which is always zero. Dropped
  reference levels point at it, so that the positions of a term's coefficients form a full array.
- Coefficients and residuals may have a last axis of replicates, which are then computed together.
  A shape such as (cell, ...) means (cell,) or (cell, replicate).
"""
