"""Phase balancing by customers' converters: what may be asked of them, and what they earn.

The method is that of Fang, Ma, Li and Xue, "Novel Incentive Scheme to Motivate Flexible Customers
for Phase Balancing". Equation numbers in this package are the paper's.
"""
