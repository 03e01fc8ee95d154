//! What the solver says: s-expressions, and the numbers in them.

use std::fmt;

/// A list that is nested more deeply is read as its items.
const MAX_DEPTH: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub enum Sexp {
    Atom(String),
    List(Vec<Sexp>),
}

impl Sexp {
    /// The first expression and the number of bytes up to its end, or `None` if it is not complete yet.
    pub fn read(bytes: &[u8]) -> Option<(Sexp, usize)> {
        let (mut open, mut too_deep, mut at) = (Vec::<Vec<Sexp>>::new(), 0, 0);
        loop {
            let (start, rest) = (at, bytes.get(at + 1..)?);
            at += 1;
            let done = match bytes[start] {
                byte if byte.is_ascii_whitespace() => continue,
                b'(' if open.len() == MAX_DEPTH => {
                    too_deep += 1;
                    continue;
                }
                b')' if too_deep > 0 => {
                    too_deep -= 1;
                    continue;
                }
                b'(' => {
                    open.push(Vec::new());
                    continue;
                }
                b')' => Sexp::List(open.pop().unwrap_or_default()),
                first => {
                    at += match first {
                        b'"' | b'|' => rest.iter().position(|&byte| byte == first)? + 1,
                        _ => rest.iter().position(|byte| byte.is_ascii_whitespace() || b"()".contains(byte))?,
                    };
                    Sexp::Atom(String::from_utf8_lossy(&bytes[start..at]).into_owned())
                }
            };
            match open.last_mut() {
                Some(items) => items.push(done),
                None => return Some((done, at)),
            }
        }
    }

    pub fn atom(&self) -> Option<&str> {
        if let Sexp::Atom(text) = self { Some(text) } else { None }
    }

    pub fn items(&self) -> &[Sexp] {
        if let Sexp::List(items) = self { items } else { &[] }
    }

    pub fn is_true(&self) -> bool {
        self.atom() == Some("true")
    }

    /// An int of either encoding.
    pub fn int(&self) -> Option<i64> {
        match self.items() {
            [minus, size] if minus.atom() == Some("-") => format!("-{}", size.atom()?).parse().ok(),
            _ => self.bits().map(u64::cast_signed).or_else(|| self.atom()?.parse().ok()),
        }
    }

    /// A float of either encoding. A real becomes a float near it.
    pub fn float(&self) -> Option<f64> {
        let (head, parts) = self.items().split_first()?;
        match (head.atom()?, parts) {
            ("fp", [sign, exponent, fraction]) => {
                Some(f64::from_bits(sign.bits()? << 63 | exponent.bits()? << 52 | fraction.bits()?))
            }
            ("_", [name, ..]) => name.atom()?.replace("zero", "0").replace("oo", "inf").parse().ok(),
            ("double", [_, size]) if size.real()? < 0.0 => Some(f64::NAN),
            ("double", [negative, size]) => Some(if negative.is_true() { -size.real()? } else { size.real()? }),
            _ => None,
        }
    }

    fn real(&self) -> Option<f64> {
        match self.items() {
            [minus, size] if minus.atom() == Some("-") => Some(-size.real()?),
            [over, a, b] if over.atom() == Some("/") => Some(a.real()? / b.real()?),
            _ => self.atom()?.parse().ok(),
        }
    }

    fn bits(&self) -> Option<u64> {
        match self.atom()?.split_at_checked(2)? {
            ("#x", digits) => u64::from_str_radix(digits, 16).ok(),
            ("#b", digits) => u64::from_str_radix(digits, 2).ok(),
            _ => None,
        }
    }
}

impl fmt::Display for Sexp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Sexp::Atom(text) => f.write_str(text),
            Sexp::List(items) => write!(f, "({})", items.iter().map(Sexp::to_string).collect::<Vec<_>>().join(" ")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<Sexp> {
        Sexp::read(text.as_bytes()).map(|(sexp, _)| sexp)
    }

    #[test]
    fn a_reply_is_read_only_once_it_is_whole() {
        assert_eq!(["", "uns", "((t1 5)", "(error \"a )"].map(read), [None, None, None, None]);
        assert_eq!(read(" (error\n \"a )\") sat\n").unwrap().to_string(), "(error \"a )\")");
        assert!(read(&format!("{}{}", "(".repeat(100_000), ")".repeat(100_000))).is_some());
    }

    #[test]
    fn numbers_are_read_in_both_encodings() {
        let ints = ["7 ", "(- 9223372036854775808)", "#xffffffffffffffff "].map(|text| read(text).unwrap().int());
        assert_eq!(ints, [7, i64::MIN, -1].map(Some));
        let floats = ["(fp #b1 #b10000000000 #x8000000000000)", "(_ -oo 11 53)", "(double true (/ 1.0 4.0))"];
        assert_eq!(floats.map(|text| read(text).unwrap().float()), [-3.0, f64::NEG_INFINITY, -0.25].map(Some));
    }
}
