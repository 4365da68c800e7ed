"""Samples of the event that no proposal made: what proposals are fitted to, checked against, and at times replaced by.

`walking` moves tapes about inside a set. `population` leads them from the model's own distribution to the event, by
stages that `stages` chooses. `explorer` decides which runs to make, `check` holds a proposal against their samples, and
`leads` lists the causes. `branches` finds the rare ones that lie in the middle of an input's range.
"""
