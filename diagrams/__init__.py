"""The shipped diagram files. Those in ``parts`` are sub-diagrams that the structures share."""
