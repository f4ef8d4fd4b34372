"""The neural stage of concealment: candidate fills, their spectra, and the network that mixes them."""
