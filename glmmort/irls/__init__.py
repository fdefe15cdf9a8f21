"""The one fitting loop and its subclasses. It works on arrays, and knows no formula and no table.

In the order in which to read them:

``problem``
    What the loop is given, and what it gives back.
``loop``
    Newton's method with a line search, and the notation that the other files share.
``penalized``, ``smoothness``
    Penalties, and the choice of their weights.
``bilinear``
    Predictors with products of terms.
``barrier``, ``feasible``
    Inequalities, and a start that meets them.
``solvers``
    The combination of these that a problem needs.
``system``, ``cholesky``, ``arrow``, ``layout``
    The linear algebra of one step.
"""
