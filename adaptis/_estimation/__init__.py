"""The two phases of an answer: choosing a proposal from pilots, then a final run on fresh samples, with its checks."""
