//! Calls whose arguments are spread or named, or fork whatever the callee declares.

use super::Machine;
use super::call::{Arguments, name_of};
use super::op::{Reg, Run};
use crate::code::{Argument, CallMode, CallShape, Signature, Text, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Body, Callable, Form, Value, operators};

impl Machine {
    /// Runs the `invoke` at `pc`, none of whose operands forks.
    pub(super) fn invoke(&mut self, shape: &CallShape, operands: Run, tail: bool) -> Result<(), Fault> {
        let (&callee, written) =
            self.stack.run(operands.at, operands.count as usize).split_last().expect("it has a callee");
        if shape.mode == CallMode::Feed
            && let Some(side) = callee.as_callable()
            && shape.arguments.iter().all(|it| *it == Argument::Positional)
        {
            // The arguments are in place already.
            let count = side.arity().in_fork().most().map_or(written.len(), |most| written.len().min(most as usize));
            if tail {
                self.reuse_frame(operands.at, count)
            } else {
                self.push_frame(operands.at)?
            }
            return self.apply(callee, Arguments::unwritten(count));
        }
        let (mut values, mut names) = (Vec::with_capacity(written.len()), Vec::new());
        for (index, (argument, &value)) in shape.arguments.iter().zip(written).enumerate() {
            match argument {
                Argument::Spread => {
                    let array =
                        operators::spread(value).map_err(|fault| fault.at(self.instr().place.argument(index)))?;
                    self.heap.reserve((values.len() + array.len()) * size_of::<Value>())?;
                    values.extend(array.iter(&self.heap));
                    continue;
                }
                Argument::Named(name) => names.push(name.clone()),
                Argument::Positional | Argument::Data => {}
            }
            values.push(value);
        }
        if tail {
            self.reuse_frame(operands.at, 0)
        } else {
            self.push_frame(operands.at)?
        }
        if shape.mode == CallMode::Feed {
            let Some(side) = callee.as_callable() else { return self.finish(callee) };
            values.truncate(side.arity().in_fork().most().map_or(usize::MAX, |most| most as usize));
        }
        self.set_arguments(&values)?;
        let is_as_written = shape.mode == CallMode::Plain;
        let arguments = if is_as_written { Arguments::all(values.len()) } else { Arguments::unwritten(values.len()) };
        match callee.as_callable().filter(|_| !names.is_empty()) {
            Some(callee) => self.apply_named(callee, arguments, &names),
            None => self.apply(callee, arguments),
        }
    }

    pub(super) fn set_arguments(&mut self, values: &[Value]) -> Result<(), Fault> {
        self.stack.reserve(&self.heap, values.len() + 1)?;
        self.stack.run_mut(Reg::FIRST, values.len()).copy_from_slice(values);
        Ok(())
    }

    /// A call whose last arguments have these names.
    pub(super) fn apply_named(
        &mut self,
        mut callee: Callable,
        mut arguments: Arguments,
        names: &[Text],
    ) -> Result<(), Fault> {
        loop {
            callee = callee.resolved(&self.heap)?;
            let given = self.stack.run(Reg::FIRST, arguments.count);
            callee = match callee.form() {
                Form::Partial(inner, earlier) => {
                    let values = [earlier, given].concat();
                    self.set_arguments(&values)?;
                    arguments = Arguments { count: values.len(), first: arguments.first - earlier.len() as isize };
                    inner
                }
                Form::Composed { first, then } => self.then_call(then).map(|()| first)?,
                Form::Closure(code, _) => {
                    if let Body::Overloads(set, _) = &code.body {
                        return self.apply_overloads(callee, set, arguments, names);
                    }
                    let signature = code.signature().expect("only an overload set has none");
                    let slots = slots_for(signature, arguments.count, names)
                        .map_err(|mistake| self.explain(mistake, callee, signature, arguments, names))?;
                    let mut values = vec![Value::NONE; slots.iter().max().map_or(0, |last| last + 1)];
                    slots.iter().zip(given).for_each(|(&slot, &value)| values[slot] = value);
                    self.set_arguments(&values)?;
                    let is_in_order = slots.iter().copied().eq(0..slots.len());
                    let arguments = if is_in_order { arguments } else { Arguments::unwritten(values.len()) };
                    return self.apply_closure(callee, code, arguments);
                }
                Form::Rope(_) => unreachable!("it has been resolved"),
            };
        }
    }

    #[cold]
    fn explain(
        &self,
        mistake: Mistake,
        callee: Callable,
        signature: &Signature,
        arguments: Arguments,
        names: &[Text],
    ) -> Fault {
        let (callee, positional) = (name_of(callee), arguments.count - names.len());
        let error = |message: String| Diagnostic::error(ErrorKind::Arity, message);
        match mistake {
            Mistake::TooMany => {
                let fault =
                    error(format!("{callee} has too many arguments: a call with a named one cannot over-apply"));
                self.blame(fault, arguments, signature.params.len())
            }
            Mistake::Unknown(index) => {
                let fault = error(format!("{callee} has no parameter named `{}`", names[index]));
                let known = signature.params.iter().filter_map(|param| param.name.as_deref());
                self.blame(fault.did_you_mean(&names[index], known), arguments, positional + index)
            }
            Mistake::Repeated(index) => {
                self.blame(error(format!("{callee} gets `{}` twice", names[index])), arguments, positional + index)
            }
            Mistake::Missing(slot) => {
                let name = signature.params[slot].name.as_ref();
                let missing = name.map_or(format!("its parameter {}", slot + 1), |name| format!("`{name}`"));
                error(format!("{callee} needs an argument for {missing}"))
                    .note("a call with a named argument must leave no required parameter out")
            }
        }
    }
}

/// Which argument in the text of a call gave the value at `index`, as far as that can be told. After a spread it takes
/// `total`, the number of all values.
pub fn written_index(call: &Word, index: usize, total: Option<usize>) -> Option<usize> {
    let Word::Invoke(shape) = call else { return Some(index) };
    let mut spreads = (0..shape.arguments.len()).filter(|&at| shape.arguments[at] == Argument::Spread);
    let Some(first) = spreads.next().filter(|&first| first <= index) else { return Some(index) };
    let last = spreads.next_back().unwrap_or(first);
    let from_end = (shape.arguments.len() + index).checked_sub(total?);
    from_end.filter(|&at| at > last).or((first == last).then_some(first))
}

/// The `invoke` of `count` arguments, of which the last have these names.
pub fn invoke_word(count: usize, names: &[Text]) -> Word {
    let mut shape = CallShape::positional(count - names.len());
    shape.arguments.extend(names.iter().cloned().map(Argument::Named));
    Word::Invoke(shape.into())
}

pub enum Mistake {
    TooMany,
    /// The index of a name.
    Unknown(usize),
    Repeated(usize),
    /// The slot of a parameter.
    Missing(usize),
}

/// The parameter that each of `count` arguments goes to, where the last have these names.
pub fn slots_for(signature: &Signature, count: usize, names: &[Text]) -> Result<Vec<usize>, Mistake> {
    let mut slots: Vec<usize> = (0..count - names.len()).collect();
    if signature.most().is_some_and(|most| slots.len() > most) {
        return Err(Mistake::TooMany);
    }
    let mut is_given: Vec<bool> = (0..signature.params.len()).map(|slot| slot < slots.len()).collect();
    for (index, name) in names.iter().enumerate() {
        let slot = signature.position_of(name).ok_or(Mistake::Unknown(index))?;
        if std::mem::replace(&mut is_given[slot], true) {
            return Err(Mistake::Repeated(index));
        }
        slots.push(slot);
    }
    match is_given[..signature.required as usize].iter().position(|given| !given) {
        Some(slot) if !names.is_empty() => Err(Mistake::Missing(slot)),
        _ => Ok(slots),
    }
}
