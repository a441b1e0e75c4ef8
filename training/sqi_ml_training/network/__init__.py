"""Training the beat, rate and source networks. This is the only package that imports torch.

``run`` does it all: ``layers`` defines them, ``fitting`` trains them with the ``optimiser``,
``export`` turns them into ONNX graphs, and ``tracker`` calibrates the rate that is followed through
their answers. The modules named ``clip_*`` train and export the networks of the clip model.
"""
