"""The local path: after a small batch, correct the rows around it, and touch no others.

In the coordinates u = D^(-1/2) x, new edges change the residual on their end rows alone. Relaxing
a row passes a smaller residual to its neighbours. A few small matrices, patched on the rows that
change, give the Ritz pairs and their residuals without a whole product.
"""
