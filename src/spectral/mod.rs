//! Eigenvectors of the graph, the semidefinite relaxation, and the choice of k.

mod block;
pub mod eigengap;
pub mod lanczos;
pub mod operator;
pub mod sdp;
