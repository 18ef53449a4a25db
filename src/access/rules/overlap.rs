//! What can be told about conditions without a request, for the warnings of `check`. Each answer of
//! "yes" is certain, and "no" may only mean that it is not evident.

use super::condition::Condition;
use super::facts::Subject;

impl Condition {
    /// Whether `other` holds whenever this does.
    pub fn implies(&self, other: &Self) -> bool {
        match (self, other) {
            _ if std::ptr::eq(self, other) => true,
            (_, Self::All(parts)) => parts.iter().all(|part| self.implies(part)),
            (_, Self::Named(inner)) => self.implies(inner),
            (Self::Named(inner), _) => inner.implies(other),
            (Self::All(parts), _) => parts.iter().any(|part| part.implies(other)),
            (Self::Any(parts), _) => parts.iter().all(|part| part.implies(other)),
            (_, Self::Any(parts)) => parts.iter().any(|part| self.implies(part)),
            (Self::Not(own), Self::Not(other)) => other.implies(own),
            (_, Self::Not(other)) => self.excludes(other),
            (Self::Clients(own), Self::Clients(other))
            | (Self::Networks(own), Self::Networks(other))
            | (Self::ListenAddresses(own), Self::ListenAddresses(other)) => own.is_subset(other),
            (Self::Ports(own), Self::Ports(other)) | (Self::ListenPorts(own), Self::ListenPorts(other)) => {
                own.is_subset(other)
            }
            (Self::Domains(own), Self::Domains(other)) => own.is_subset(other),
            (Self::Users { names: own, .. }, Self::Users { names: other, .. }) => own.is_subset(other),
            (Self::Methods(own), Self::Methods(other)) => own.iter().all(|method| other.contains(method)),
            (Self::Days(own), Self::Days(other)) => own == other,
            (Self::Hours(own), Self::Hours(other)) => own == other,
            (Self::Regex(subject, own), Self::Regex(other_subject, other)) => {
                subject == other_subject && other.sources().starts_with(own.sources())
            }
            _ => false,
        }
    }

    /// Whether its parts rule each other out.
    pub fn contradicts_itself(&self) -> bool {
        let parts = self.conjuncts();
        parts.iter().any(|one| parts.iter().any(|other| !std::ptr::eq(*one, *other) && one.excludes(other)))
    }

    /// Whether `other` fails whenever this holds.
    fn excludes(&self, other: &Self) -> bool {
        match (self, other) {
            (_, Self::Not(inner)) => self.implies(inner),
            (_, Self::Named(inner)) => self.excludes(inner),
            (_, Self::All(parts)) => parts.iter().any(|part| self.excludes(part)),
            (Self::Clients(own), Self::Clients(other))
            | (Self::ListenAddresses(own), Self::ListenAddresses(other)) => !own.overlaps(other),
            (Self::Ports(own), Self::Ports(other)) | (Self::ListenPorts(own), Self::ListenPorts(other)) => {
                !own.overlaps(other)
            }
            (Self::Methods(own), Self::Methods(other)) => !own.iter().any(|method| other.contains(method)),
            (Self::Methods(own), Self::Regex(Subject::Path, _)) => {
                own.iter().all(|method| method == "CONNECT")
            }
            _ => false,
        }
    }
}
