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
}
