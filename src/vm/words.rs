//! What the words that make no call mean, on plain values.

mod lift;
mod update;

pub use lift::{RECENT_SITES, RecentSite};
pub use update::Update;

use super::Machine;
use super::check::Checked;
use super::link::code_of;
use super::load::{Env, Operand};
use super::stack::Operands;
use crate::code::{Builtin, Instr, Type, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault, counted};
use crate::library::{self, BuiltinContext};

use crate::runtime::{Array, Callable, CallableForm, Heap, Record, Tag, Value, operators};

/// Whether a callable among these operands makes the word fork.
#[inline(always)]
pub fn forks(word: &Word, operands: &[Value]) -> bool {
    word.forks(operands, Value::is_callable, Value::is_none)
}

impl Machine {
    /// The value of a word that leaves one. `None` if it has an effect, and has instead taken back a guess.
    pub(super) fn perform(&mut self, instr: &Instr, given: Operands) -> Result<Option<Value>, Fault> {
        let (heap, operands) = (&self.heap, self.stack.read(given));
        Ok(Some(match (&instr.word, operands) {
            (Word::Binary(op) | Word::Overloaded(op, _), &[a, b]) => operators::binary(heap, *op, a, b)?,
            (Word::Unary(op), &[a]) => operators::unary(heap, *op, a)?,
            (Word::Index, &[container, key]) => operators::index(heap, container, key)?,
            (Word::Field(name), &[record]) => operators::field(record, name)?,
            (word, _) if let Some(builtin) = word.as_builtin() => return self.leaf(builtin, given),
            (Word::Interpolate(_), _) => {
                let (parts, mut context) = self.read_with_context(given);
                library::interpolate(parts, &mut context)?
            }
            (Word::Array(_), _) => Array::new(heap, operands)?.into(),
            (Word::Splice(elements), _) => operators::splice(heap, elements, operands)?.into(),
            (Word::Record(entries), _) => operators::record(heap, entries, operands)?.into(),
            (Word::Object(id, _), _) => Record::new(heap, self.linker.object_shape(heap, *id), operands).into(),
            (Word::Compose, &[first, then]) => {
                let side = |value: Value| {
                    value.as_callable().ok_or_else(|| operators::wrong_operand(">>", "functions", value))
                };
                side(first)?.compose(heap, side(then)?).into()
            }
            (Word::Check(check), &[value]) => {
                let check = self.linker.check(heap, &check.ty, Checked::Variable(check.name.clone()));
                check.run(&self.linker, heap, value).map(|()| value)?
            }
            (Word::Discard, &[value]) => {
                self.linker.check(heap, &Type::Any, Checked::Statement).run(&self.linker, heap, value)?;
                value
            }
            (Word::UnpackFields(_), &[value]) => fields_of(value)?.into(),
            (Word::Seal, &[value]) => value.sealed(),
            (Word::Literal(constant), _) => self.linker.constant(heap, constant),
            (word, _) => {
                let closure = self.linker.callable(heap, word).expect("every other word has an operation of its own");
                self.stats.closures += u64::from(!operands.is_empty());
                if operands.is_empty() { closure } else { Callable::closure(heap, code_of(closure), operands) }.into()
            }
        }))
    }

    /// As for [`perform`](Self::perform).
    pub(super) fn leaf(&mut self, builtin: Builtin, arguments: Operands) -> Result<Option<Value>, Fault> {
        if !builtin.can_fold() && !self.may_have_effect(builtin.has_effect())? {
            return Ok(None);
        }
        let (arguments, mut context) = self.read_with_context(arguments);
        let outcome = library::call(builtin, arguments, &mut context);
        if outcome.is_err() && builtin.columns().writes {
            // Output that is lost must not go unnoticed.
            self.tries.clear();
        }
        outcome.map(Some)
    }

    /// As for [`perform`](Self::perform).
    #[inline(always)]
    pub(super) fn host_function(
        &mut self,
        index: u32,
        is_pure: bool,
        arguments: Operands,
    ) -> Result<Option<Value>, Fault> {
        if !self.may_have_effect(!is_pure)? {
            return Ok(None);
        }
        self.host.call(index, self.stack.read(arguments), &self.heap).map(Some)
    }

    /// Gives whether the run may reach outside now. If not, a guess has been taken back, and `pc` has moved.
    #[inline]
    fn may_have_effect(&mut self, is_effect: bool) -> Result<bool, Fault> {
        if self.is_folding {
            return Err(Diagnostic::error(ErrorKind::Limit, "this cannot run at compile time"));
        }
        if is_effect && self.take_back_guess()? {
            return Ok(false);
        }
        self.effects += u64::from(is_effect);
        Ok(true)
    }

    #[inline]
    fn read_with_context<'a>(&'a mut self, operands: Operands<'a>) -> (&'a [Value], BuiltinContext<'a>) {
        let context = BuiltinContext { heap: &self.heap, host: &mut *self.host, state: &mut self.library };
        (self.stack.read(operands), context)
    }

    /// What a builtin with a callback gives when its operands allow no loop: a fork, or a fault.
    pub(super) fn refuse_loop(&self, instr: &Instr, operands: &[Value]) -> Result<Value, Fault> {
        if forks(&instr.word, operands) {
            return self.lift(&self.site_of(instr), operands).map(Value::sealed);
        }
        let Word::Builtin(builtin, _) = instr.word else { unreachable!("a pipeline has a plain form") };
        self.check_callbacks(builtin, instr, operands)?;
        let fits = |index, tag| tag == Tag::Array || tag == Tag::Str && builtin.takes_characters(index);
        let (name, mut params) = (builtin.name(), builtin.declaration().params.iter().zip(operands).enumerate());
        let Some((index, (param, found))) =
            params.find(|(index, (param, it))| param.ty.is_array() && !fits(*index, it.tag()))
        else {
            return Err(Diagnostic::error(ErrorKind::Value, format!("`{name}` needs a count of 0 or more")));
        };
        let message =
            format!("`{name}` needs {} for `{}`, but got {}", builtin.sequence_at(index), param.name, found.a_type());
        let fault = Diagnostic::error(ErrorKind::Type, message);
        Err(match found.tag() {
            Tag::Str => fault.help("`chars`, `words` and `lines` make arrays of a string"),
            Tag::Record | Tag::Object | Tag::Dict => fault.help("`keys`, `values` and `entries` make arrays of it"),
            _ => fault,
        })
    }

    /// The value of a word that reads a slot of the running frame.
    pub(super) fn read(&self, env: &Env, word: &Word) -> Option<Value> {
        Some(match env.slot(word)? {
            Operand::Reg(register) => self.stack.get(register),
            Operand::Const(value) => value,
            Operand::Capture(index) => match self.stack.get(env.closure).as_callable()?.form() {
                CallableForm::Closure(_, captures) => captures[index as usize],
                _ => return None,
            },
        })
    }

    pub(super) fn global_value(&self, index: u32) -> Result<Value, Fault> {
        self.global(crate::code::GlobalId(index)).ok_or_else(|| {
            let name = &self.linker.program.globals[index as usize];
            Diagnostic::error(ErrorKind::Name, format!("`{name}` is read before its `let` has run"))
        })
    }
}

pub fn fields_of(value: Value) -> Result<Record, Fault> {
    let message = || format!("this pattern needs a record, but got {}", value.a_type());
    value.as_record().ok_or_else(|| Diagnostic::error(ErrorKind::Type, message()))
}

/// The values that a pattern takes from `value`.
pub fn unpack(heap: &Heap, word: &Word, value: Value) -> Result<Vec<Value>, Fault> {
    let (count, has_rest) = match word {
        Word::UnpackFields(names) => {
            return fields_of(value).and_then(|_| names.iter().map(|name| operators::field(value, name)).collect());
        }
        Word::UnpackRest(count) => (*count as usize, true),
        _ => (word.effect().map_or(0, |effect| effect.leaves as usize), false),
    };
    let at_least = if has_rest { "at least " } else { "" };
    let wanted = || format!("this pattern needs an array of {at_least}{}", counted(count, "element"));
    let array = value
        .as_array()
        .ok_or_else(|| Diagnostic::error(ErrorKind::Type, format!("{}, but got {}", wanted(), value.a_type())))?;
    if array.len() < count || (array.len() > count && !has_rest) {
        return Err(Diagnostic::error(ErrorKind::Value, format!("{}, but got one of {}", wanted(), array.len())));
    }
    let rest = has_rest.then(|| array.slice(heap, count..array.len()).into());
    Ok(array.iter(heap).take(count).chain(rest).collect())
}
