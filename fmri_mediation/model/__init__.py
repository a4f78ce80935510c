"""The one model: Series ─ reduce ─▶ Rows ─ fit ─▶ Paths ─ ask ─▶ Effect ─ test ─▶ findings."""
