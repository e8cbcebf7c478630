"""Choose families by what each structure implies (Rafia 2021, section 8.3.4.1)."""
