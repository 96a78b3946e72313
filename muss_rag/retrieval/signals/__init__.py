"""The signals of the gain: `table` names them, and each other file measures one family."""
