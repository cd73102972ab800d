"""The paper's program: its ADMM, the polish that proves its optimum, and the choice between them."""
