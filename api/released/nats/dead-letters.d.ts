export interface DeadLetter {
    readonly type: string;
    readonly payload: string;
    readonly error: string;
}
