//! Why a handshake with an origin or a parent failed: what is wrong, and what to do about it.

use std::io;

use rustls::{AlertDescription, CertificateError};

/// Each message completes "No secure connection to HOST could be made: ".
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error(
        "its certificate is not signed by an authority that the proxy trusts. If the site is your \
         organisation's, the proxy's administrator can add its authority to tls.extra_roots"
    )]
    UnknownIssuer,
    #[error(
        "its certificate is self-signed, so it is not signed by an authority that the proxy trusts. If it is \
         the right one, the proxy's administrator can add it to tls.extra_roots"
    )]
    SelfSigned,
    #[error(
        "it does not send the certificate of its issuer, and that could not be fetched from {url}. The site's \
         owner should add it to the chain; until then the proxy's administrator can add it to tls.extra_roots"
    )]
    MissingIssuer { url: String },
    #[error("its certificate has expired. The site's owner must renew it, unless the proxy's clock is wrong")]
    Expired,
    #[error("its certificate is not valid yet. Check the proxy's clock")]
    NotYetValid,
    #[error(
        "its certificate is for another name. Check the address; if that is right, tell the site's owner"
    )]
    WrongName,
    #[error(
        "its certificate is malformed, is not meant for a server, or has a signature that is too weak. The \
         site's owner must replace it"
    )]
    BadCertificate,
    #[error(
        "it asks for a certificate from the client. The proxy's administrator can add the host to tls.except"
    )]
    WantsClientCertificate,
    #[error(
        "it shares no TLS version or cipher with the proxy, which needs TLS 1.2 or later, or it wants a \
         certificate from the client. The proxy's administrator can add the host to tls.except"
    )]
    Incompatible,
    #[error("it does not serve that name. Check the address")]
    UnknownName,
    #[error("it does not speak TLS on that port. Check the port, or try http://")]
    NotTls,
    #[error(
        "it broke off the handshake. Try again; if that lasts, the proxy's administrator can add the host to tls.except"
    )]
    BrokeOff,
    #[error("that name cannot be used in TLS. Check the address")]
    UnusableName,
}

impl Fault {
    /// `None` if `error` has nothing to do with TLS.
    pub fn of(error: &io::Error) -> Option<Self> {
        use AlertDescription as Alert;
        Some(match error.get_ref()?.downcast_ref()? {
            rustls::Error::InvalidCertificate(error) => Self::of_certificate(error),
            rustls::Error::InvalidMessage(_) => Self::NotTls,
            rustls::Error::PeerIncompatible(_) => Self::Incompatible,
            rustls::Error::AlertReceived(alert) => match alert {
                Alert::CertificateRequired | Alert::BadCertificate => Self::WantsClientCertificate,
                Alert::HandshakeFailure | Alert::ProtocolVersion | Alert::InsufficientSecurity => {
                    Self::Incompatible
                }
                Alert::UnrecognisedName => Self::UnknownName,
                _ => Self::BrokeOff,
            },
            _ => Self::BrokeOff,
        })
    }

    fn of_certificate(error: &CertificateError) -> Self {
        use CertificateError::*;
        match error {
            // The second is an authority with the name of one that we trust, and another key.
            UnknownIssuer | BadSignature => Self::UnknownIssuer,
            Expired | ExpiredContext { .. } => Self::Expired,
            NotValidYet | NotValidYetContext { .. } => Self::NotYetValid,
            NotValidForName | NotValidForNameContext { .. } => Self::WrongName,
            Other(other) => other.0.downcast_ref().cloned().unwrap_or(Self::BadCertificate),
            _ => Self::BadCertificate,
        }
    }
}

impl From<Fault> for rustls::Error {
    fn from(fault: Fault) -> Self {
        CertificateError::Other(rustls::OtherError(std::sync::Arc::new(fault))).into()
    }
}
