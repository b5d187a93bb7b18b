/** The two calls that the page makes on the global that plotly.js defines. */
declare const Plotly: {
  react(holder: HTMLElement, traces: object[], layout: object, config: object): Promise<unknown>;
  purge(holder: HTMLElement): void;
};
