"""Attentional RNNs: the paper's systems, and their deep relatives."""
