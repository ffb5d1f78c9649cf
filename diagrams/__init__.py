"""The shipped diagram files. Those in ``parts`` are sub-diagrams that the structures share.

The pieces of one part are in a folder of its name, and go by both, as ``estimator/gate`` does. They are not public.
"""
