//! What each word may leave that the translation keeps as it is.

use super::calls::CallTarget;
use super::possible::{PartKey, Possible};
use super::{FlowAnalysis, Impasse, Port, Walked};
use crate::code::{Entry, SplicePart, Text, Word};

impl FlowAnalysis<'_> {
    /// The results of a word that neither lifts nor forks.
    pub(super) fn results_of(&mut self, word: &Word, operands: &[Possible]) -> Walked<Vec<Possible>> {
        self.spend(word.effect().map_or(0, |effect| effect.leaves as usize))?;
        let field = |name: &Text| PartKey::Field(name.clone());
        let elements = |whole: &Possible, count: u32| {
            (0..count as usize).map(|index| whole.part_at(&PartKey::Element(index))).collect::<Vec<_>>()
        };
        Ok(match (word, operands) {
            (Word::Out | Word::Discard, _) => Vec::new(),
            (Word::SetGlobal(id), [value]) => self.widen(Port(id.0 as usize), value).map(|()| Vec::new())?,
            (Word::Unpack(count), [whole]) => elements(whole, *count),
            (Word::UnpackRest(count), [whole]) => [elements(whole, *count), vec![from_parts(operands)]].concat(),
            (Word::UnpackFields(names), [whole]) => names.iter().map(|name| whole.part_at(&field(name))).collect(),
            _ => vec![self.result_of(word, operands)?],
        })
    }

    fn result_of(&mut self, word: &Word, operands: &[Possible]) -> Walked<Possible> {
        Ok(match (word, operands) {
            // Of the slots, only a global is read by a word that can fail.
            (Word::Arg(_, index), _) => self.read(Port(*index as usize)),
            (Word::Check(_), [value]) => value.clone(),
            (Word::Interpolate(_), _) => Possible::DATA,
            (Word::Binary(_) | Word::Unary(_), _) => from_parts(operands),
            (Word::Overloaded(_, set), _) => {
                let set = self.def(*set, &[])?;
                self.apply(&set, operands)?.or(&from_parts(operands))
            }

            (Word::Index, [whole, _]) => whole.part(),
            (Word::Field(name), [whole]) => whole.part_at(&PartKey::Field(name.clone())),
            (Word::Array(_), _) => Possible::with_parts(None, (0..).map(PartKey::Element).zip(operands.to_vec())),
            (Word::Splice(parts), _) => {
                let element = |(part, value): (&SplicePart, &Possible)| match part {
                    SplicePart::One => value.clone(),
                    SplicePart::Spread => value.part(),
                };
                Possible::holding(&parts.iter().zip(operands).map(element).collect::<Vec<_>>())
            }
            (Word::Record(entries), _) => record(entries, operands),
            (Word::Object(id, _), _) => {
                let names = self.program.types[id.0 as usize].fields.iter().flatten().cloned();
                Possible::with_parts(None, names.map(PartKey::Field).zip(operands.to_vec()))
            }

            (Word::Builtin(builtin, _), _) => self.builtin(*builtin, operands)?,
            (Word::BuiltinValue(builtin), _) => self.callable(CallTarget::Builtin(*builtin)),
            (Word::Def(id, _), _) => self.def(*id, operands)?,
            (Word::Compose, [first, then]) => self.compose(first, then)?,
            (Word::Apply(_), [arguments @ .., callee]) => self.apply(callee, arguments)?,
            (Word::Invoke(shape), [arguments @ .., callee]) => self.invoke(shape, callee, arguments)?,
            _ => return Err(Impasse::Reason("has no translation")),
        })
    }
}

/// A value that is made of the parts of these, as by `adjoin`.
fn from_parts(operands: &[Possible]) -> Possible {
    Possible::holding(&operands.iter().map(Possible::part).collect::<Vec<_>>())
}

/// Fields are told apart if their keys are written, after at most one spread record.
fn record(entries: &[Entry], operands: &[Possible]) -> Possible {
    let spreads = usize::from(entries.first() == Some(&Entry::Spread));
    let key = |entry: &Entry| if let Entry::Key(name) = entry { Some(PartKey::Field(name.clone())) } else { None };
    match entries[spreads..].iter().map(key).collect::<Option<Vec<_>>>() {
        Some(keys) => {
            Possible::with_parts(operands[..spreads].first(), keys.into_iter().zip(operands[spreads..].to_vec()))
        }
        None => Possible::holding(&operands.iter().map(Possible::rearranged).collect::<Vec<_>>()),
    }
}
