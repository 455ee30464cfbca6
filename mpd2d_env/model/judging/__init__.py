"""This package judges what an allocation is worth.

First come its `constraints` and `repair`, and then its `scoring`, `delivery` and `satisfaction`.
With traffic, the `scheduler` decides what is delivered, and `expiry` what is lost.
`accounts` books the routes and the consumed energy.
`rewards` gathers the whole outcome. All of them read the allocation as a `usage`.
"""
