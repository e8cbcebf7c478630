"""What is asked of a model: base case, scenarios, sensitivity, selection and verification."""
