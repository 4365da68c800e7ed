"""Runs a user's simulation, compiled or not.

Every draw comes from a buffer that numpy has filled, so any distribution and any family can feed compiled code, and
nothing about a proposal is compiled in. `plan` turns a proposal into tables in the form that `memory` lays out;
`steps`, `races` and `clocks` read them; `path` gives the user's function its methods;
`compiler` and `machine` run it, and `replay` holds compiled code against Python.
Only `numba_internals` knows numba's private interfaces.
"""
