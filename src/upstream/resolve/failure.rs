//! Why a name could not be resolved.

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Failure {
    #[error("DNS knows no such host")]
    NotFound,
    #[error("it has no address")]
    NoAddress,
    #[error("the DNS server did not answer")]
    Silent,
    #[error("{0}")]
    Other(String),
}
