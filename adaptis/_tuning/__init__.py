"""From a question and a family to a frozen proposal: explore, fit, refine, check. `loop` has the whole of it."""
