"""Who is modelled: subgroups, and the characteristics that differ between patients."""
