"""Problems with one affine control, most with a singular arc, in the keys of `custom`."""

from published import between, problem, state


def _one(low, high):
    return {"u": between(low, high)}


def goddard():
    drag = "310*v^2*exp(-500*(r - 1))"
    states = {"r": state(1, "v"), "v": state(0, f"(3.5*u - {drag})/m - 1/r^2"), "m": state(1, "-7*u", end=0.6)}
    return problem(between(0.05, 0.5), states, _one(0, 1), maximize={"terminal": "r"})


def valley():
    """Down to x = 0 and up again: the optimum is 1/3 + 1/24, with switches at 1 and 3/2."""
    return problem(2, {"x": state(1, "u", end=0.5)}, _one(-1, 1), minimize={"running": "x^2"})


def tracking():
    """The wave is too steep in places, so bang arcs bridge the singular one."""
    return problem(10, {"x": state(1, "u")}, _one(-1, 1), minimize={"running": "(x - 1.2*sin(t))^2"})


def fishery():
    """The cost has a pole at x = 0, which a coarse integrator can jump."""
    states = {"x": state(70, "0.71*x*(1 - x/80.5) - u")}
    return problem(10, states, _one(0, 20), maximize={"running": "(1 - 17.5/x)*u"})


def lotka_volterra():
    states = {"x": state(0.5, "x - x*y - 0.4*x*u"), "y": state(0.7, "x*y - y - 0.2*y*u")}
    return problem(12, states, _one(0, 1), minimize={"running": "(x - 1)^2 + (y - 1)^2"})


def dubins_car():
    states = {"x": state(0, "cos(a)", end=5), "y": state(0, "sin(a)", end=3), "a": state(0, "u", end=-0.5)}
    return problem(between(1, 20), states, _one(-1, 1), minimize={"running": 1})


def tumour():
    states = {
        "p": state(12000, "-0.084*p*log(p/q)"),
        "q": state(15000, "5.85*p - (0.02 + 0.00873*p^(2/3))*q - 0.15*u*q"),
        "dose": state(0, "u", end={"max": 300}),
    }
    return problem(between(1, 15), states, _one(0, 75), minimize={"terminal": "p"})


def fuller():
    """Its singular arc is of second order, and is reached by chattering."""
    return problem(4, {"x": state(1, "v"), "v": state(0, "u")}, _one(-1, 1), minimize={"running": "x^2"})
