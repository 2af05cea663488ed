"""The paper's five steps. Every rank runs each from top to bottom; `team` carries the messages."""
