"""Why an event happens, from weighted samples of it: its causes, the inputs' shares, and sensitivities."""
