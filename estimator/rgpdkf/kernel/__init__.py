"""The compiled filter, with a module for each step of the algorithm. Each owns its records.

    inference     φ(ζ), ẑ and r, for an exact ζ
    quadrature    the same, over the uncertainty of a ζ that is made from the state
    covariance    C_w φ, in one pass with the last step's change of C_w
    prediction    the state's rows of Ã C Ãᵀ + Q
    correction    the update, (4a) or (4b)
    step          these in their order, and the step's report
    loops         what Python calls: a step for each row, and a free run
    hooks         calls from those loops to a user's functions

There are n states, m outputs, and g hidden functions with N weights w in all (see `rgpdkf.prior`).
Import compiled functions by name: that is how a kernel's cache notices a change to them.
"""
