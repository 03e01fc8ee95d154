//! A run at `-O0`, recorded word by word for the stepper.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use serde_json::{Value, json};

use super::editor::Utf16Offsets;
use super::run::Browser;
use super::{Answer, Setup, failure};
use crate::api::Level;
use crate::code::Instr;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::job::trace::{Tracer, Viewer, cut};
use crate::runtime::{self, Heap, display};
use crate::source::SourceFile;

/// The run ends after this many steps, so that an endless one can be watched too.
const MOST_STEPS: usize = 2000;
/// Of a deeper stack only the top is recorded, and of a longer thunk only the last words.
const MOST_VALUES: usize = 12;
const MOST_WORDS: usize = 48;
/// In columns.
const LONGEST_WORD: usize = 40;
const LONGEST_VALUE: usize = 120;

pub fn trace(setup: &Setup) -> Answer {
    let program = setup.compiler.clone().level(Level::O0).finish(setup.lower()?)?;
    let (mut machine, mut browser) = Browser::start(setup, &program);
    let main = program.sources.files().find(|file| file.name == setup.source().name);
    let main = main.and_then(|file| program.sources.file_of(file.whole())).expect("the program is among its sources");
    let steps = Rc::new(RefCell::new(Vec::new()));
    let recorder = Recorder { offsets: Utf16Offsets::of(&main.text), main: main.clone(), steps: steps.clone() };
    machine.observe(Box::new(Tracer::new(&program.sources, recorder)));
    let fault = setup.job.perform(&program, &mut machine, &mut browser, &setup.files).err();
    let mut steps = steps.take();
    let is_cut = steps.len() > MOST_STEPS;
    steps.truncate(MOST_STEPS);
    let failure = fault.filter(|_| !is_cut).map(|fault| failure(1, &program.error(fault)));
    Ok(json!({"steps": steps, "is_cut": is_cut, "failure": failure}))
}

struct Recorder {
    main: Arc<SourceFile>,
    offsets: Utf16Offsets,
    steps: Rc<RefCell<Vec<Value>>>,
}

impl Recorder {
    fn record(&self, step: Value) -> Result<(), Fault> {
        let mut steps = self.steps.borrow_mut();
        steps.push(step);
        // No `try` catches a limit.
        if steps.len() > MOST_STEPS { Err(Diagnostic::error(ErrorKind::Limit, "enough steps")) } else { Ok(()) }
    }
}

impl Viewer for Recorder {
    fn word(&mut self, heap: &Heap, nesting: usize, instr: &Instr, stack: &[runtime::Value]) -> Result<(), Fault> {
        let (span, hidden) = (instr.place.span, stack.len().saturating_sub(MOST_VALUES));
        let range = self.main.whole().covers(span).then(|| self.offsets.range(self.main.bytes(span)));
        let stack = stack[hidden..].iter().map(|value| slot(heap, *value)).collect::<Result<Vec<_>, _>>()?;
        let word = cut(&instr.word, LONGEST_WORD);
        self.record(json!({"word": word, "range": range, "nesting": nesting, "hidden": hidden, "stack": stack}))
    }

    fn stage(&mut self, nesting: usize, description: String) -> Result<(), Fault> {
        let stack = [json!({"text": description, "thunk": null})];
        self.record(json!({"word": "(staged call)", "range": null, "nesting": nesting, "hidden": 0, "stack": stack}))
    }
}

/// A value on the stack. An open thunk also has its words one by one.
fn slot(heap: &Heap, value: runtime::Value) -> Result<Value, Fault> {
    let thunk = value.as_open_thunk().map(|rope| rope.flatten(heap)).transpose()?.map(|thunk| {
        let hidden = thunk.block.len().saturating_sub(MOST_WORDS);
        let words: Vec<String> = thunk.block[hidden..].iter().map(|instr| cut(&instr.word, LONGEST_WORD)).collect();
        let captures: Vec<String> =
            thunk.captures.iter().take(MOST_VALUES).map(|it| display::brief(heap, *it)).collect();
        json!({"hidden": hidden, "words": words, "arguments": thunk.signature.argc, "captures": captures})
    });
    Ok(json!({"text": display::capped(heap, value, LONGEST_VALUE), "thunk": thunk}))
}
