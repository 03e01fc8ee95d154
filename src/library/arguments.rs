//! A call of a leaf: its arguments by type, and the faults for those that do not fit.

use super::Outcome;
use crate::code::Builtin;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, hints};
use crate::runtime::{Array, Callable, Heap, Str, Value, View, display};
use crate::scalar::to_usize;

pub struct Call<'a> {
    pub heap: &'a Heap,
    pub builtin: Builtin,
    pub args: &'a [Value],
}

impl<'a> Call<'a> {
    /// The name that the user wrote. A hidden leaf that several builtins share gets that name as an argument.
    #[inline]
    pub fn user(&self) -> &'a str {
        match self.builtin {
            Builtin::NeedArray | Builtin::NeedCount if let Some(name) = self.args[1].as_text() => name,
            builtin => builtin.shown_name(),
        }
    }

    /// Whether the optional argument at `index` was given.
    #[inline]
    pub fn has(&self, index: usize) -> bool {
        self.args.get(index).is_some_and(|argument| !argument.is_none())
    }

    #[inline]
    pub fn int(&self, index: usize) -> Result<i64, Fault> {
        self.args[index].as_int().ok_or_else(|| self.wrong_type(index, "an int"))
    }

    #[inline]
    pub fn natural(&self, index: usize) -> Result<i64, Fault> {
        Some(self.int(index)?).filter(|int| *int >= 0).ok_or_else(|| self.negative_count(index))
    }

    pub fn positive(&self, index: usize) -> Result<i64, Fault> {
        Some(self.int(index)?).filter(|int| *int > 0).ok_or_else(|| self.wrong_value(index, "1 or more"))
    }

    /// A number of things, from zero. It [saturates](to_usize).
    #[inline]
    pub fn count(&self, index: usize) -> Result<usize, Fault> {
        self.natural(index).map(to_usize)
    }

    /// A number of things, from one. It saturates.
    pub fn size(&self, index: usize) -> Result<usize, Fault> {
        self.positive(index).map(to_usize)
    }

    /// An array of ints.
    pub fn ints(&self, index: usize) -> Result<Vec<i64>, Fault> {
        let array = self.args[index].as_array().ok_or_else(|| self.wrong_type(index, "an array of ints"))?;
        if let Some(ints) = array.as_ints() {
            return Ok(ints.to_vec());
        }
        let wanted = || format!("ints for `{}`", self.builtin.declaration().params[index].name);
        let int = |(at, value): (usize, Value)| value.as_int().ok_or_else(|| self.wrong_element(at, &wanted(), value));
        array.iter(self.heap).enumerate().map(int).collect()
    }

    /// An array of [counts](Self::count).
    pub fn counts(&self, index: usize) -> Result<Vec<usize>, Fault> {
        let counts: Option<_> = self.ints(index)?.into_iter().map(|int| (int >= 0).then(|| to_usize(int))).collect();
        counts.ok_or_else(|| self.wrong_value(index, "lengths of 0 or more"))
    }

    pub fn bool(&self, index: usize) -> Result<bool, Fault> {
        self.args[index].as_bool().ok_or_else(|| self.wrong_type(index, "a bool"))
    }

    /// An optional bool, which is false if it was left out.
    pub fn flag(&self, index: usize) -> Result<bool, Fault> {
        Ok(self.has(index) && self.bool(index)?)
    }

    /// An array, or the characters of a string if the row allows one.
    #[inline]
    pub fn array(&self, index: usize) -> Result<Array, Fault> {
        self.args[index].as_array().map_or_else(|| self.characters(index), Ok)
    }

    #[cold]
    fn characters(&self, index: usize) -> Result<Array, Fault> {
        let string = self.args[index].as_str().filter(|_| self.builtin.takes_characters(index));
        super::characters::of(self, string.ok_or_else(|| self.wrong_type(index, self.builtin.sequence_at(index)))?)
    }

    /// How many elements an array has, or characters a string.
    #[inline]
    pub fn length(&self, index: usize) -> Result<usize, Fault> {
        match self.args[index].as_str() {
            Some(string) => Ok(string.char_count(self.heap)),
            None => Ok(self.array(index)?.len()),
        }
    }

    /// The first argument, of a builtin that reads all its elements.
    #[inline]
    pub fn whole_array(&self) -> Result<Array, Fault> {
        Ok(self.array(0)?.made_readable(self.heap))
    }

    /// The second argument of a hidden leaf: an array of what a callback gave for each of `len` things.
    pub fn answers(&self, len: usize) -> Result<Array, Fault> {
        Some(self.array(1)?).filter(|answers| answers.len() == len).ok_or_else(|| self.wrong_value(1, "one for each"))
    }

    #[inline]
    pub fn string(&self, index: usize) -> Result<Str, Fault> {
        self.args[index].as_str().ok_or_else(|| self.wrong_type(index, "a string"))
    }

    #[inline]
    pub fn text(&self, index: usize) -> Result<&str, Fault> {
        Ok(self.string(index)?.text(self.heap))
    }

    pub fn callable(&self, index: usize) -> Result<Callable, Fault> {
        self.args[index].as_callable().ok_or_else(|| self.wrong_type(index, "a function"))
    }

    #[inline]
    pub fn new_str(&self, text: &str) -> Outcome {
        Str::new(self.heap, text).map(Value::from)
    }

    /// Fails unless there is memory for `count` things of `bytes` each.
    #[inline]
    pub fn reserve(&self, count: usize, bytes: usize) -> Result<(), Fault> {
        let total = count.saturating_mul(bytes);
        if total < 1 << 16 { Ok(()) } else { self.heap.poll().and_then(|()| self.heap.reserve(total)) }
    }

    /// Like [`reserve`](Self::reserve), for work that keeps positions among the `count` in 32 bits.
    pub fn reserve_for_positions(&self, count: usize, bytes: usize) -> Result<(), Fault> {
        if count >= u32::MAX as usize {
            let message = format!("`{}` takes at most 4 billion elements", self.user());
            return Err(Diagnostic::error(ErrorKind::Limit, message));
        }
        self.reserve(count, bytes)
    }

    #[cold]
    pub fn wrong_type(&self, index: usize, wanted: &str) -> Fault {
        let found = self.args[index];
        let fault = self.needs(ErrorKind::Type, index, wanted, &found.a_type());
        match (wanted, found.view()) {
            ("an int", View::Float(_)) => fault.help("`/` always gives a float; `//`, `floor` and `round` give ints"),
            ("an int", View::Str(_)) => fault.help("`int(s)` reads an int from a string"),
            ("an array", View::Str(_)) => fault.help("`chars`, `words`, `lines` and `split` take a string apart"),
            ("an array" | "an array or a string", View::Record(_) | View::Dict(_)) => {
                fault.help("`keys`, `values` and `entries` give arrays")
            }
            ("an array" | "an array or a string", View::Int(_)) => fault.help("`range(n)` counts up to a number"),
            ("a string", View::Int(_) | View::Float(_) | View::Bool(_)) => fault.help("`str(x)` makes a string of it"),
            (_, View::Bool(_)) if index == 0 => fault.help(hints::COMPARISON_CAME_FIRST),
            (_, View::Array(_)) if index == 0 => fault.help("`map` applies a function to each element"),
            (_, View::None) => fault.help("`??` gives a missing value a default"),
            _ => fault,
        }
    }

    #[cold]
    pub fn wrong_value(&self, index: usize, wanted: &str) -> Fault {
        self.needs(ErrorKind::Value, index, wanted, &display::brief(self.heap, self.args[index]))
    }

    #[cold]
    fn negative_count(&self, index: usize) -> Fault {
        let fault = self.wrong_value(index, "0 or more");
        match self.user() {
            user @ ("take" | "skip") => fault.help(format!("`{user}_last` counts from the end")),
            _ => fault,
        }
    }

    /// The fault for the element at `index` of an array whose elements should all be `wanted`.
    #[cold]
    pub fn wrong_element(&self, index: usize, wanted: &str, found: Value) -> Fault {
        let message = format!("`{}` needs {wanted}, but element {index} is {}", self.user(), found.a_type());
        Diagnostic::error(ErrorKind::Type, message)
    }

    fn needs(&self, kind: ErrorKind, index: usize, wanted: &str, found: &str) -> Fault {
        let params = &self.builtin.declaration().params;
        let is_plain = params.len() == 1 || self.builtin == Builtin::NeedArray;
        let role = if is_plain { String::new() } else { format!(" for `{}`", params[index].name) };
        Diagnostic::error(kind, format!("`{}` needs {wanted}{role}, but got {found}", self.user()))
    }
}
