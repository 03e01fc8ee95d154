//! Calls whose arguments are spread or named, or fork whatever the callee declares.

use super::Machine;
use super::call::{Arguments, name_of};
use super::op::{Reg, RegRange};
use crate::code::{Argument, CallMode, CallShape, Misfit, Signature, Text, Word};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Body, Callable, CallableForm, Value, operators};

impl Machine {
    /// Runs the `invoke` at `pc`, none of whose operands forks.
    pub(super) fn invoke(&mut self, shape: &CallShape, operands: RegRange, tail: bool) -> Result<(), Fault> {
        let (&callee, written) =
            self.stack.run(operands.at, operands.count as usize).split_last().expect("it has a callee");
        if shape.mode == CallMode::Feed
            && let Some(side) = callee.as_callable()
            && shape.arguments.iter().all(|it| *it == Argument::Positional)
        {
            // The arguments are in place already.
            let count = side.arity().fed(written.len());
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
                    self.heap.reserve((values.len() + array.len()).saturating_mul(size_of::<Value>()))?;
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
            values.truncate(side.arity().fed(values.len()));
        }
        self.set_arguments(&values)?;
        let is_as_written = shape.mode == CallMode::Plain;
        let arguments = if is_as_written { Arguments::all(values.len()) } else { Arguments::unwritten(values.len()) };
        match callee.as_callable() {
            Some(callee) if !names.is_empty() => self.apply_named(callee, arguments, &names),
            _ => self.apply(callee, arguments),
        }
    }

    #[inline]
    pub(super) fn set_arguments(&mut self, values: &[Value]) -> Result<(), Fault> {
        self.stack.reserve(&self.heap, values.len() + 1)?;
        for (register, value) in self.stack.run_mut(Reg::FIRST, values.len()).iter_mut().zip(values) {
            *register = value.split_copy();
        }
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
                CallableForm::Partial(inner, earlier) => {
                    let values = [earlier, given].concat();
                    self.set_arguments(&values)?;
                    arguments = Arguments { count: values.len(), first: arguments.first - earlier.len() as isize };
                    inner
                }
                CallableForm::Composed { first, then } => self.then_call(then).map(|()| first)?,
                CallableForm::Closure(code, _) => {
                    if let Body::Overloads(set, _) = &code.body {
                        return self.apply_overloads(callee, set, arguments, names);
                    }
                    let signature = code.signature().expect("only an overload set has none");
                    let arrangement = signature
                        .bind_named(arguments.count - names.len(), names)
                        .map_err(|misfit| self.explain(misfit, callee, signature, arguments, names))?;
                    let values: Vec<Value> =
                        arrangement.iter().map(|index| index.map_or(Value::NONE, |index| given[index])).collect();
                    self.set_arguments(&values)?;
                    let is_in_order = arrangement.into_iter().eq((0..arguments.count).map(Some));
                    let arguments = if is_in_order { arguments } else { Arguments::unwritten(values.len()) };
                    return self.apply_closure(callee, code, arguments);
                }
                CallableForm::Rope(_) => unreachable!("it has been resolved"),
            };
        }
    }

    #[cold]
    fn explain(
        &self,
        misfit: Misfit,
        callee: Callable,
        signature: &Signature,
        arguments: Arguments,
        names: &[Text],
    ) -> Fault {
        let (callee, positional) = (name_of(callee), arguments.count - names.len());
        let error = |message: String| Diagnostic::error(ErrorKind::Arity, message);
        match misfit {
            Misfit::TooMany => {
                let fault =
                    error(format!("{callee} has too many arguments: a call with a named one cannot over-apply"));
                self.blame(fault, arguments, signature.params.len())
            }
            Misfit::Unknown(index) => {
                let fault = error(format!("{callee} has no parameter named `{}`", names[index]));
                let known = signature.params.iter().filter_map(|param| param.name.as_deref());
                self.blame(fault.did_you_mean(&names[index], known), arguments, positional + index)
            }
            Misfit::Repeated(index) => {
                self.blame(error(format!("{callee} gets `{}` twice", names[index])), arguments, positional + index)
            }
            Misfit::Missing(slot) => {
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
