//! Turns a draft into a routine: drops what is unused, threads steps through the accumulator, and shares out storage.

use super::draft::{Action, Change, Draft};
use super::routine::{CHUNK, Home, Instruction, Op, Pass, Reg, Routine, STRIP, Step};

pub fn assemble(draft: Draft) -> Routine {
    let registers = draft.changes.len();
    let mut body = with_loads(without_unused(draft.body, registers));
    let last_reads = last_reads(&body, registers);
    let (homes, chunks) = homes(&body, &draft.changes, &last_reads);
    let mut is_read: Vec<bool> = last_reads.iter().map(Option::is_some).collect();
    draft.prologue.iter().flat_map(|pass| pass.operands).for_each(|reg| is_read[reg.index()] = true);
    let constants = (0..).map(Reg).zip(draft.changes).filter_map(|(reg, change)| match change {
        Change::Never(bits) if is_read[reg.index()] => Some((reg, bits)),
        _ => None,
    });
    let mut routine = Routine {
        prologue: draft.prologue,
        body: Vec::new(),
        steps: Vec::new(),
        constants: constants.collect(),
        homes,
        chunks,
    };
    for instruction in &mut body {
        if matches!(instruction.action, Action::Step(_)) {
            instruction.to.take_if(|to| last_reads[to.index()].is_none());
        }
    }
    link(&body, &mut routine);
    routine
}

fn without_unused(mut body: Vec<Instruction<Action>>, registers: usize) -> Vec<Instruction<Action>> {
    let mut used = vec![false; registers];
    body.reverse();
    body.retain(|instruction| {
        let needed = match (instruction.action, instruction.to) {
            (Action::Step(Op::Prefetch), _) => used[instruction.operands[1].index()],
            (Action::Step(_) | Action::Pass(Pass::Source | Pass::Gather(_) | Pass::Math(_)), Some(to)) => {
                used[to.index()]
            }
            _ => true,
        };
        if needed {
            instruction.operands.iter().for_each(|reg| used[reg.index()] = true);
        }
        needed
    });
    body.reverse();
    body
}

/// Sees to it that each step finds its first operand in the accumulator, and then forgets that operand.
fn with_loads(body: Vec<Instruction<Action>>) -> Vec<Instruction<Action>> {
    let (mut threaded, mut accumulator) = (Vec::new(), None);
    for mut instruction in body {
        let Action::Step(op) = &mut instruction.action else {
            accumulator = None;
            threaded.push(instruction);
            continue;
        };
        let [x, a, _] = &mut instruction.operands;
        if op.takes_accumulator() && accumulator != Some(*x) {
            if let Some(flipped) = op.flipped().filter(|_| accumulator == Some(*a)) {
                (*op, *a) = (flipped, *x);
            } else {
                let operands = [Reg::ZERO, *x, Reg::ZERO];
                threaded.push(Instruction { action: Action::Step(Op::Load), to: None, operands });
                accumulator = Some(*x);
            }
        }
        *x = Reg::ZERO;
        accumulator = instruction.to.or(accumulator);
        threaded.push(instruction);
    }
    threaded
}

/// For each register, the last instruction that needs it in memory. An inner loop needs until its end what it
/// reads from outside.
fn last_reads(body: &[Instruction<Action>], registers: usize) -> Vec<Option<usize>> {
    let (mut last, mut written) = (vec![None; registers], vec![0; registers]);
    let mut begins = Vec::new();
    for (at, instruction) in body.iter().enumerate() {
        instruction.operands.iter().for_each(|reg| last[reg.index()] = Some(at));
        instruction.to.iter().for_each(|to| written[to.index()] = at);
        match instruction.action {
            Action::Pass(Pass::Begin { .. }) => begins.push(at),
            Action::Pass(Pass::Again { .. }) => {
                let begin = begins.pop().expect("inner loops nest");
                let read = body[begin..at].iter().flat_map(|inner| inner.operands);
                read.filter(|reg| written[reg.index()] < begin).for_each(|reg| last[reg.index()] = Some(at));
            }
            _ => {}
        }
    }
    last
}

/// Registers take turns in as few strips as they can, to stay in the cache. No result shares with its operands.
fn homes(body: &[Instruction<Action>], changes: &[Change], last_reads: &[Option<usize>]) -> (Vec<Home>, usize) {
    let mut homes = vec![Home::default(); changes.len()];
    let mut chunks = 0;
    for (home, _) in homes.iter_mut().zip(changes).filter(|(_, change)| **change < Change::EachElement) {
        *home = Home { chunk: chunks, uniform: true };
        chunks += 1;
    }
    // Each strip, and the last instruction that needs what it now holds.
    let mut strips: Vec<(usize, usize)> = Vec::new();
    for (at, instruction) in body.iter().enumerate() {
        let Some(to) = instruction.to.filter(|to| !homes[to.index()].uniform) else { continue };
        let needed_until = last_reads[to.index()];
        if needed_until.is_none() && matches!(instruction.action, Action::Step(_)) {
            continue;
        }
        let free = strips.iter().position(|&(_, busy_until)| busy_until < at).unwrap_or_else(|| {
            strips.push((chunks, 0));
            chunks += STRIP / CHUNK;
            strips.len() - 1
        });
        strips[free].1 = needed_until.unwrap_or(at);
        homes[to.index()].chunk = strips[free].0;
    }
    (homes, chunks)
}

/// Gathers runs of steps into chains, and tells the ends of each inner loop about each other.
fn link(body: &[Instruction<Action>], routine: &mut Routine) {
    let mut begins = Vec::new();
    for run in body.chunk_by(|a, b| matches!((a.action, b.action), (Action::Step(_), Action::Step(_)))) {
        let Instruction { action, mut to, mut operands } = run[0];
        let here = routine.body.len();
        let action = match action {
            Action::Step(_) => {
                let first = routine.steps.len();
                run.iter().for_each(|step| push_step(step, &mut routine.steps));
                (to, operands) = (None, [Reg::ZERO; 3]);
                Pass::Chain { first, end: routine.steps.len() }
            }
            Action::Pass(pass @ Pass::Begin { .. }) => {
                begins.push(here);
                pass
            }
            Action::Pass(Pass::Again { .. }) => {
                let begin = begins.pop().expect("inner loops nest");
                routine.body[begin].action = Pass::Begin { end: here };
                Pass::Again { begin }
            }
            Action::Pass(pass) => pass,
        };
        routine.body.push(Instruction { action, to, operands });
    }
}

fn push_step(instruction: &Instruction<Action>, steps: &mut Vec<Step>) {
    let Instruction { action: Action::Step(op), to, operands: [_, a, b] } = *instruction else { return };
    match steps.last_mut() {
        // A chain begins with a load, so the two are in the same chain.
        Some(last) if (last.op, op) == (Op::FloatMul, Op::FloatAdd) => (last.op, last.b) = (Op::FloatMulAdd, a),
        _ => steps.push(Step { op, a, b }),
    }
    steps.extend(to.map(|to| Step { op: Op::Store, a: to, b: Reg::ZERO }));
}
