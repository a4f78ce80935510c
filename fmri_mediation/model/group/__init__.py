"""The second level: pathways over subjects, who has them, and what they go with."""
