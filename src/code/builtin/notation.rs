//! The notation for the types of builtins: that of declared types, with these additions.
//!
//! | notation | meaning |
//! | --- | --- |
//! | `a`, `b`, `c` | any type, the same throughout one signature |
//! | `T \| U` | either |
//! | `deep T` | a `T`, or arrays of them at any depth. As a result, it has the shape of the `deep` arguments |
//! | `same` | the type of the first argument |
//! | `[a] \| str` | a sequence. Of a string, `a` is the type of the characters |
//!
//! A parameter is `name: T`, `name?: T` if it is optional, or `...name: T` if it takes the other arguments.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Declaration {
    pub params: Vec<DeclaredParam>,
    pub result: BuiltinType,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeclaredParam {
    pub name: &'static str,
    pub ty: BuiltinType,
    pub optional: bool,
    pub rest: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BuiltinType {
    Any,
    None,
    Bool,
    Int,
    Float,
    Num,
    Str,
    /// A record or an object.
    Record,
    Dict,
    /// `fn`: any callable.
    Callable,
    /// `a` is 0, `b` is 1, `c` is 2.
    Variable(u8),
    Same,
    Array(Box<BuiltinType>),
    Optional(Box<BuiltinType>),
    Deep(Box<BuiltinType>),
    Either(Vec<BuiltinType>),
    /// The arguments that a callback is passed, and what it must give.
    Fn(Vec<BuiltinType>, Box<BuiltinType>),
}

/// Reads `(x: T, y?: U): R`. The text comes from the table, all of which a test reads, so a slip in it panics.
pub(super) fn parse(text: &'static str) -> Declaration {
    let mut reader = NotationReader { rest: text };
    reader.expect("(");
    let params = reader.list(NotationReader::param);
    reader.expect(":");
    let result = reader.either();
    assert!(reader.rest.is_empty(), "`{}` is left over in `{text}`", reader.rest);
    Declaration { params, result }
}

/// Reads `T, U`.
pub(super) fn parse_types(text: &'static str) -> Vec<BuiltinType> {
    text.split_terminator(", ").map(|rest| NotationReader { rest }.either()).collect()
}

impl BuiltinType {
    pub fn is_callback(&self) -> bool {
        matches!(self, BuiltinType::Fn(..) | BuiltinType::Callable)
    }

    pub fn has_choice(&self, choice: &BuiltinType) -> bool {
        matches!(self, BuiltinType::Either(choices) if choices.contains(choice))
    }

    /// Whether it is an array type, or a choice that begins with one.
    pub fn is_array(&self) -> bool {
        match self {
            BuiltinType::Either(choices) => choices[0].is_array(),
            other => matches!(other, BuiltinType::Array(_)),
        }
    }
}

struct NotationReader {
    rest: &'static str,
}

impl NotationReader {
    fn param(&mut self) -> DeclaredParam {
        let rest = self.eat("...");
        let name = self.word();
        let optional = self.eat("?");
        self.expect(":");
        DeclaredParam { name, ty: self.either(), optional, rest }
    }

    fn either(&mut self) -> BuiltinType {
        let mut choices = vec![self.optional()];
        while self.eat("|") {
            choices.push(self.optional());
        }
        if choices.len() == 1 { choices.remove(0) } else { BuiltinType::Either(choices) }
    }

    fn optional(&mut self) -> BuiltinType {
        let inner = self.simple();
        if self.eat("?") { BuiltinType::Optional(Box::new(inner)) } else { inner }
    }

    fn simple(&mut self) -> BuiltinType {
        if self.eat("[") {
            let element = self.either();
            self.expect("]");
            return BuiltinType::Array(Box::new(element));
        }
        if self.eat("(") {
            let inner = self.either();
            self.expect(")");
            return inner;
        }
        match self.word() {
            "any" => BuiltinType::Any,
            "none" => BuiltinType::None,
            "bool" => BuiltinType::Bool,
            "int" => BuiltinType::Int,
            "float" => BuiltinType::Float,
            "num" => BuiltinType::Num,
            "str" => BuiltinType::Str,
            "record" => BuiltinType::Record,
            "dict" => BuiltinType::Dict,
            "same" => BuiltinType::Same,
            "deep" => BuiltinType::Deep(Box::new(self.optional())),
            "fn" if self.eat("(") => {
                let arguments = self.list(Self::either);
                self.expect("->");
                BuiltinType::Fn(arguments, Box::new(self.either()))
            }
            "fn" => BuiltinType::Callable,
            letter @ ("a" | "b" | "c") => BuiltinType::Variable(letter.as_bytes()[0] - b'a'),
            unknown => panic!("`{unknown}` is no type"),
        }
    }

    /// Items up to a closing parenthesis.
    fn list<T>(&mut self, item: fn(&mut Self) -> T) -> Vec<T> {
        let mut items = Vec::new();
        while !self.eat(")") {
            items.push(item(self));
            self.eat(",");
        }
        items
    }

    fn word(&mut self) -> &'static str {
        let ends_word = |character: char| !character.is_ascii_alphabetic() && character != '_';
        let end = self.rest.find(ends_word).unwrap_or(self.rest.len());
        let word = &self.rest[..end];
        self.expect(word);
        word
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn expect(&mut self, token: &str) {
        assert!(self.eat(token), "expected `{token}` at `{}`", self.rest);
    }
}
