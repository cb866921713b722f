import js from "@eslint/js";
import globals from "globals";

const markupSinks = "/^(innerHTML|outerHTML)$/";

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "prefer-const": ["error", { destructuring: "all" }],
      "no-restricted-syntax": [
        "error",
        { selector: `AssignmentExpression[left.property.name=${markupSinks}]`, message: "Build elements with h()." },
        { selector: "CallExpression[callee.property.name='insertAdjacentHTML']", message: "Build elements with h()." },
      ],
    },
  },
  { files: ["tests/**"], languageOptions: { globals: globals.node } },
];
