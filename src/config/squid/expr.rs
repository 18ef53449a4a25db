//! What a line's ACLs say, as one expression.

use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Const(bool),
    /// What we cannot test, with the line that has it and the reason. Whoever uses the expression says
    /// which way it is safe to err, and it is then taken as true or as false to suit.
    Unknown(usize, Rc<str>),
    Test(Rc<Test>),
    Not(Rc<Expr>),
    All(Vec<Expr>),
    Any(Vec<Expr>),
    Named(Rc<str>, Rc<Expr>),
}

/// One of our conditions.
#[derive(Clone, Debug, PartialEq)]
pub struct Test {
    /// The `acl` line that it comes from.
    pub line: usize,
    pub key: String,
    pub values: Vec<Value>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Text(String),
    /// As TOML.
    File(String),
}

impl Expr {
    pub fn test(line: usize, key: &str, values: Vec<Value>) -> Self {
        Self::Test(Test { line, key: key.into(), values }.into())
    }

    pub fn texts(line: usize, key: &str, texts: &[&str]) -> Self {
        Self::test(line, key, texts.iter().map(|text| Value::Text((*text).into())).collect())
    }

    pub fn named(name: &str, body: Self) -> Self {
        if matches!(body, Self::Const(_)) { body } else { Self::Named(name.into(), body.into()) }
    }

    pub fn not(self) -> Self {
        match self {
            Self::Const(holds) => Self::Const(!holds),
            Self::Not(inner) => Rc::unwrap_or_clone(inner),
            other => Self::Not(other.into()),
        }
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, false)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, true)
    }

    /// The parts before a `decisive` one matter only if they can ask for a login.
    fn join(parts: impl IntoIterator<Item = Self>, decisive: bool) -> Self {
        let flattened = parts.into_iter().flat_map(|part| match part {
            Self::Any(inner) if decisive => inner,
            Self::All(inner) if !decisive => inner,
            part => vec![part],
        });
        let mut kept = Vec::new();
        for part in flattened.filter(|part| !part.is(!decisive)) {
            if part.is(decisive) && !kept.iter().any(Self::asks) {
                return part;
            }
            let is_last = part.is(decisive);
            if !kept.contains(&part) {
                kept.push(part);
            }
            if is_last {
                break;
            }
        }
        match kept.len() {
            0 => Self::Const(!decisive),
            1 => kept.remove(0),
            _ if decisive => Self::Any(kept),
            _ => Self::All(kept),
        }
    }

    /// When a list of allow (`true`) and deny lines allows, given what it does if none matches.
    pub fn first_match(lines: impl DoubleEndedIterator<Item = (bool, Self)>, otherwise: bool) -> Self {
        lines.rfold(Self::Const(otherwise), |rest, (allows, condition)| match allows {
            true => Self::any([condition, rest]),
            false => Self::all([condition.not(), rest]),
        })
    }

    pub fn is(&self, value: bool) -> bool {
        matches!(self, Self::Const(own) if *own == value)
    }

    pub fn parts(&self) -> &[Self] {
        match self {
            Self::Not(inner) | Self::Named(_, inner) => std::slice::from_ref(inner),
            Self::All(parts) | Self::Any(parts) => parts,
            _ => &[],
        }
    }

    /// The parts that must all hold.
    pub fn terms(&self) -> &[Self] {
        match self {
            Self::All(parts) => parts,
            Self::Const(true) => &[],
            other => std::slice::from_ref(other),
        }
    }

    pub fn unnamed(&self) -> &Self {
        if let Self::Named(_, body) = self { body.unnamed() } else { self }
    }

    /// Its values, if this is just a test of `key`.
    pub fn values_of(&self, key: &str) -> Option<&[Value]> {
        match self.unnamed() {
            Self::Test(test) if test.key == key => Some(&test.values),
            _ => None,
        }
    }

    /// The same, if none of them is in a file.
    pub fn texts_of(&self, key: &str) -> Option<Vec<&str>> {
        let texts = self.values_of(key)?.iter().map(|value| match value {
            Value::Text(text) => Some(text.as_str()),
            Value::File(_) => None,
        });
        texts.collect()
    }

    pub fn negated(&self) -> Option<&Self> {
        if let Self::Not(inner) = self.unnamed() { Some(inner) } else { None }
    }

    pub fn has_test(&self, is_wanted: &dyn Fn(&str) -> bool) -> bool {
        matches!(self, Self::Test(test) if is_wanted(&test.key))
            || self.parts().iter().any(|part| part.has_test(is_wanted))
    }

    /// Whether judging it can ask for a login, or ask a helper.
    pub fn asks(&self) -> bool {
        self.has_test(&|key| key.starts_with("user") || key.starts_with("external"))
    }

    pub fn size(&self) -> usize {
        1 + self.parts().iter().map(Self::size).sum::<usize>()
    }
}
