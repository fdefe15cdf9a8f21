"""From the fields of a file to rows of cells: grid, header, body, keys, and ``reading`` to join them."""
