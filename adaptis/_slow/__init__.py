"""Models that can be run only a few hundred times: learn a stand-in, tune on that, and estimate on the real model."""
