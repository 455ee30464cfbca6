"""What an allocation is worth: its `constraints` and `repair`, then `scoring`, `delivery` and `satisfaction`.

With traffic, the `scheduler` decides what is delivered, and `expiry` what is lost.
`rewards` gathers the whole outcome. All of them read the allocation as a `usage`.
"""
