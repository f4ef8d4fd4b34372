"""The parts of training/train_concealment.py."""
