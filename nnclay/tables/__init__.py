"""Tables as laboratories send them: `formats` gives a Grid, `interpretation` a Table, `writing` a file."""
