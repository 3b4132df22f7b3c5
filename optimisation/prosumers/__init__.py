"""The experiments of Klusacek, Drapela and Langella on the four-wire model."""
