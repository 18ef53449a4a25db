//! A helper's reply: a result such as `OK`, and then words such as `user=ann` or `message="no entry"`.

use percent_encoding::percent_decode_str;

/// Its words, without their quotes.
pub struct Reply(Vec<Word>);

struct Word {
    text: String,
    was_quoted: bool,
}

impl Reply {
    pub fn parse(line: &str) -> Self {
        let (mut words, mut characters) = (Vec::new(), line.trim().chars().peekable());
        while characters.peek().is_some() {
            let (mut word, mut in_quotes) = (Word { text: String::new(), was_quoted: false }, false);
            while let Some(c) = characters.next().filter(|c| in_quotes || !c.is_whitespace()) {
                match c {
                    '"' => (in_quotes, word.was_quoted) = (!in_quotes, true),
                    '\\' if in_quotes => word.text.extend(characters.next()),
                    c => word.text.push(c),
                }
            }
            words.extend((!word.text.is_empty()).then_some(word));
        }
        Self(words)
    }

    /// Empty for an empty line.
    pub fn result(&self) -> &str {
        self.word(0).unwrap_or("")
    }

    pub fn word(&self, place: usize) -> Option<&str> {
        self.0.get(place).map(|word| word.text.as_str())
    }

    /// `OK` or `ERR`.
    pub fn as_flag(&self) -> Option<bool> {
        matches!(self.result(), "OK" | "ERR").then(|| self.result() == "OK")
    }

    /// The value of `key=`, which is percent-encoded unless it is in quotes.
    pub fn value(&self, key: &str) -> Option<String> {
        self.0.iter().find_map(|word| {
            let value = word.text.strip_prefix(key)?.strip_prefix('=')?;
            Some(if word.was_quoted {
                value.into()
            } else {
                percent_decode_str(value).decode_utf8_lossy().into()
            })
        })
    }

    /// The value of `key=`, with its own percent-escapes left alone.
    pub fn url(&self, key: &str) -> Option<&str> {
        self.0.iter().find_map(|word| word.text.strip_prefix(key)?.strip_prefix('='))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_may_be_quoted_or_encoded() {
        let reply = Reply::parse(r#"OK  message="a \"b\" user=c" user=ann%20lee url="http://a/%20""#);
        assert_eq!((reply.as_flag(), reply.url("url")), (Some(true), Some("http://a/%20")));
        assert_eq!(reply.value("message").unwrap(), r#"a "b" user=c"#);
        assert_eq!(reply.value("user").unwrap(), "ann lee");
    }
}
