//! The start and the end of one function's walk.

use std::collections::BTreeMap;

use super::assignments::{Assigned, Assignments};
use super::calls::FunctionIndex;
use super::control::ReturnPoint;
use super::possible::Possible;
use super::walker::{Computed, FrameState, FrameWalker, hindrance_at, split};
use super::{FlowAnalysis, Hindrance, Impasse, Walked, require};
use crate::code::{Check, Function, Instr, Place, Type, Word};

/// Walks the function, and records its body and its results.
pub fn walk_function(analysis: &mut FlowAnalysis, index: FunctionIndex) -> Result<(), Hindrance> {
    let function = analysis.functions[index.0].written.clone();
    let mut walker = FrameWalker {
        analysis,
        index,
        state: FrameState::default(),
        thunks: Vec::new(),
        block: Assignments::default(),
        depth: 0,
        temporaries: 0,
        is_tail: false,
        return_points: vec![ReturnPoint::default()],
        inlined: Vec::new(),
        open_globals: BTreeMap::new(),
    };
    if index == FunctionIndex::MAIN {
        walker.analysis.leftovers = None;
    }
    let walked = walker.results(&function);
    let last = function.body.last();
    let recorded = walker.unless_unreached(walked).and_then(|results| walker.record(results));
    recorded.map_err(|impasse| match (impasse, last) {
        (Impasse::Hindered(hindrance), _) => hindrance,
        (Impasse::Reason(reason), Some(last)) => hindrance_at(last, reason),
        (Impasse::Reason(_), None) => Hindrance { span: function.place.span, text: "this block leaves nothing".into() },
        (Impasse::Unreached, _) => unreachable!("the walk has ended"),
    })
}

/// The free dialect blames a wrong result on the function's last word, and the regular one on the call. So the declared
/// type becomes a `check` at that word, and the fault is worded by replaying a function that has the type.
fn result_check(function: &Function, ty: &Type, last: &Place) -> (Word, Place) {
    let mut identity = Function::anonymous(1, 0, [Word::param(0)].into_iter().collect());
    (identity.name, identity.signature.result) = (function.name.clone(), Some(ty.clone()));
    let call = [Word::param(0), Word::Func(identity.into()), Word::Apply(1)].map(|word| Instr::new(word, last.span));
    let original = Function::anonymous(1, 0, call.into_iter().collect());
    let check = Word::Check(Check { ty: ty.clone(), name: "result".into() }.into());
    (check, Place::from(last.span).with_original(Some(original.into())))
}

impl FrameWalker<'_, '_> {
    /// Walks the function, and gives what it leaves at its end.
    fn results(&mut self, function: &Function) -> Walked<Vec<Computed>> {
        if self.index == FunctionIndex::MAIN {
            self.words(&function.body)?;
            return self.leftovers();
        }
        self.is_tail = function.retc == 1 && function.signature.result.is_none();
        if self.is_tail {
            self.words(&function.body)?;
        } else {
            self.words_as_scope(function)?;
        }
        let stack = std::mem::take(&mut self.state.stack);
        require(stack.len() == function.retc as usize, "ends a function that leaves another number of values")?;
        let mut results = self.computed(stack)?;
        if let (Some(ty), Some(result), Some(last)) =
            (&function.signature.result, results.last_mut(), function.body.last())
        {
            let (check, place) = result_check(function, ty, &last.place);
            result.atom = self.assign(Assigned::Word(check), place, vec![result.atom.clone()], 1).swap_remove(0);
        }
        Ok(results)
    }

    /// Walks a function's body so that `return` leads to the words that follow.
    pub fn words_as_scope(&mut self, function: &Function) -> Walked<()> {
        let may_return = function.retc == 1 && function.body.any_in_frame(&mut |word| *word == Word::Return);
        if may_return { self.scope(&function.body, &Place::default()) } else { self.words(&function.body) }
    }

    fn record(mut self, results: Option<Vec<Computed>>) -> Walked<()> {
        let (atoms, possibles) = results.map(split).unzip();
        self.block.results = atoms;
        let returned = self.return_points.swap_remove(0).returned;
        let FrameWalker { analysis, index, block, .. } = self;
        analysis.functions[index.0].body = Some(block);
        for results in possibles.into_iter().chain((!returned.is_nothing()).then(|| vec![returned])) {
            let ports = analysis.functions[index.0].results.take().unwrap_or_else(|| analysis.new_ports(results.len()));
            analysis.functions[index.0].results = Some(ports.clone());
            analysis.widen_all(ports, &results)?;
            analysis.widen(analysis.functions[index.0].returns, &Possible::DATA)?;
        }
        Ok(())
    }
}
