//! A formula as steps on a stack. NaN passes through every operation, so none can hide it.

/// The most values that wait on the stack at once.
pub(super) const STACK: usize = 32;

pub(super) type Unary = fn(f64) -> f64;
pub(super) type Binary = fn(f64, f64) -> f64;

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    Constant(f64),
    Variable(usize),
    Add,
    Subtract,
    Multiply,
    Divide,
    Square,
    Unary(Unary),
    Binary(Binary),
    /// Takes a condition and two values. The value that is not chosen may be anything.
    Choose,
}

impl Step {
    pub fn operands(self) -> usize {
        match self {
            Self::Constant(_) | Self::Variable(_) => 0,
            Self::Square | Self::Unary(_) => 1,
            Self::Choose => 3,
            _ => 2,
        }
    }

    /// The result replaces the `first` operand. The `later` ones lie `stride` apart.
    fn apply_to_rows(self, first: &mut [f64], later: &[f64], stride: usize) {
        fn pairwise(first: &mut [f64], second: &[f64], operation: impl Fn(f64, f64) -> f64) {
            first.iter_mut().zip(second).for_each(|(a, &b)| *a = operation(*a, b));
        }
        match self {
            Self::Add => pairwise(first, later, |a, b| a + b),
            Self::Subtract => pairwise(first, later, |a, b| a - b),
            Self::Multiply => pairwise(first, later, |a, b| a * b),
            Self::Divide => pairwise(first, later, |a, b| a / b),
            Self::Square => first.iter_mut().for_each(|a| *a *= *a),
            Self::Unary(function) => first.iter_mut().filter(|a| !a.is_nan()).for_each(|a| *a = function(*a)),
            Self::Binary(function) => {
                pairwise(first, later, |a, b| if a.is_nan() || b.is_nan() { f64::NAN } else { function(a, b) });
            }
            Self::Choose => {
                for (point, condition) in first.iter_mut().enumerate().filter(|(_, condition)| !condition.is_nan()) {
                    *condition = later[if *condition == 0.0 { stride + point } else { point }];
                }
            }
            Self::Constant(_) | Self::Variable(_) => {}
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Program {
    pub steps: Vec<Step>,
}

impl Program {
    pub fn of_constant(value: f64) -> Self {
        Self { steps: vec![Step::Constant(value)] }
    }

    /// Appends a step, and does it at once if its operands are constants.
    pub fn push(&mut self, step: Step) {
        let first = self.steps.len() - step.operands();
        let is_foldable =
            step.operands() > 0 && self.steps[first..].iter().all(|step| matches!(step, Step::Constant(_)));
        self.steps.push(step);
        if is_foldable {
            let value = Self { steps: self.steps.split_off(first) }.evaluate(&[0.0; 4]);
            self.steps.push(Step::Constant(value));
        }
    }

    pub fn constant(&self) -> Option<f64> {
        if let [Step::Constant(value)] = self.steps[..] { Some(value) } else { None }
    }

    pub fn uses(&self, variable: usize) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Variable(used) if *used == variable))
    }

    pub fn stack_depth(&self) -> usize {
        let depths = self.steps.iter().scan(0, |depth, step| {
            *depth = *depth + 1 - step.operands();
            Some(*depth)
        });
        depths.max().unwrap_or(0)
    }

    #[inline]
    pub fn evaluate(&self, variables: &[f64; 4]) -> f64 {
        if let Some(value) = self.constant() {
            return value;
        }
        // The newest value stays in `top`, out of memory.
        let (mut stack, mut depth, mut top) = ([0.0f64; STACK], 0, 0.0);
        for &step in &self.steps {
            let mut pop = || {
                depth -= 1;
                stack[depth]
            };
            top = match step {
                Step::Add => pop() + top,
                Step::Subtract => pop() - top,
                Step::Multiply => pop() * top,
                Step::Divide => pop() / top,
                Step::Square => top * top,
                Step::Unary(function) if !top.is_nan() => function(top),
                Step::Unary(_) => top,
                Step::Binary(function) => match pop() {
                    left if left.is_nan() || top.is_nan() => f64::NAN,
                    left => function(left, top),
                },
                Step::Choose => match (pop(), pop()) {
                    (_, 0.0) => top,
                    (_, condition) if condition.is_nan() => condition,
                    (chosen, _) => chosen,
                },
                Step::Constant(_) | Step::Variable(_) => {
                    stack[depth] = top;
                    depth += 1;
                    match step {
                        Step::Variable(index) => variables[index],
                        Step::Constant(value) => value,
                        _ => unreachable!(),
                    }
                }
            };
        }
        top
    }

    /// Evaluates at `len` points at once, with the same results, and returns them at the start of `rows`. That is the
    /// stack, with `len` entries for each level. What is the same at all the points is computed once.
    pub fn evaluate_row<'a>(&self, variables: &[Row], len: usize, rows: &'a mut [f64]) -> &'a [f64] {
        let (mut shared, mut depth) = ([None; STACK], 0);
        for &step in &self.steps {
            depth -= step.operands();
            let (rows, operands) = (&mut rows[depth * len..], &shared[depth..depth + step.operands()]);
            shared[depth] = match step {
                Step::Constant(value) => Some(value),
                Step::Variable(index) => match variables[index] {
                    Row::Same(value) => Some(value),
                    Row::Scaled(factor, values) => {
                        rows.iter_mut().zip(values).for_each(|(entry, value)| *entry = factor * value);
                        None
                    }
                },
                _ => {
                    let is_shared = operands.iter().all(Option::is_some);
                    let width = if is_shared { 1 } else { len };
                    for (level, value) in operands.iter().enumerate() {
                        value.inspect(|&value| rows[level * len..][..width].fill(value));
                    }
                    let (first, later) = rows.split_at_mut(len);
                    step.apply_to_rows(&mut first[..width], later, len);
                    is_shared.then_some(first[0])
                }
            };
            depth += 1;
        }
        shared[0].inspect(|&value| rows[..len].fill(value));
        &rows[..len]
    }
}

/// A variable's values at a row of points.
#[derive(Clone, Copy)]
pub(super) enum Row<'a> {
    Same(f64),
    Scaled(f64, &'a [f64]),
}
