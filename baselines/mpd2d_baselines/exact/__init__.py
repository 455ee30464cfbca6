"""The exact optimum: `formulation` writes a plan as a `program`, `backend` solves it, `proof` checks it."""
