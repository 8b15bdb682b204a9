export interface Packet {
    readonly name: string;
    readonly id: string;
    readonly payload: string;
}
export type Outcome = {
    readonly status: "handled" | "unheard";
} | {
    readonly status: "failed" | "refused";
    readonly error: string;
};
export interface Receiver {
    readonly events: readonly string[];
    readonly commands: readonly string[];
    event(name: string, payload: string | Uint8Array): Promise<Outcome>;
    command(name: string, payload: string | Uint8Array, respond: (reply: string) => void): void;
    fail(error: unknown): void;
}
export interface Endpoint {
    publish(packet: Packet): void | Promise<void>;
    request(packet: Packet, signal: AbortSignal): Promise<string | Uint8Array | undefined>;
    stopReceiving(): Promise<void>;
    close(): Promise<void>;
}
export interface Transport {
    readonly service?: string;
    readonly durable?: boolean;
    readonly eventsOnly?: boolean;
    open(receiver: Receiver): Promise<Endpoint>;
}
